"""The MPC-CBF and the CBF-QP: one problem, solved by a compiled or an interpreted engine."""
