"""The three models behind one interface, each with the test of its answers."""
