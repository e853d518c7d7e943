"""
A convergence study
===================

Refine a mesh towards its circle and fit each element's order, with its finest solution as the reference. The table is
also saved as CSV and for LaTeX.
"""

import fem_qrm as qrm


def main(levels=4):
    problem = qrm.gallery.problem("disk")
    coarse = qrm.domains.disk(size=0.25)
    table = qrm.studies.convergence(coarse, problem.operator, problem.data, element=["p1", "p2"], levels=levels)
    print(table)
    table.save("convergence.csv")
    table.save("convergence.tex")
    table.plot("convergence.png")
    return table


if __name__ == "__main__":
    main()
