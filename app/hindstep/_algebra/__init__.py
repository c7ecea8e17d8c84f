"""Assembly, and the linear and Newton solves of m(σu − w, v) + F(u, t; v) = 0."""
