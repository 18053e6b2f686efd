"""The stages of one solve, their order, the polish and the derivative rule. All of it is pure."""
