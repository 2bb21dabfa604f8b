"""How far each of many coordinates reaches over one polyhedron: the ends of price ranges and of spans."""
