"""
Elements against finite differences
===================================

Solve the paper's first test by finite elements and by its finite differences, refining both together. The table and
the picture give the difference between the two answers.
"""

import fem_qrm as qrm


def main(grids=(21, 41, 81), element=("p1", "p2", "morley", "argyris")):
    test = qrm.gallery.paper_test(1)
    table = qrm.studies.compare_with_differences(test.mesh, test.operator, test.data, grids=grids, element=element)
    print(table)
    table.plot("comparison.png")
    return table


if __name__ == "__main__":
    main()
