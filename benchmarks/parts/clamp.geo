// A steel base under an aluminium cap, with a bore through both. In metres.
SetFactory("OpenCASCADE");
DefineConstant[h = 0.006];
Box(1) = {0, 0, 0, 0.1, 0.06, 0.015};
Box(2) = {0, 0, 0.015, 0.1, 0.06, 0.015};
Cylinder(3) = {0.06, 0.03, 0, 0, 0, 0.03, 0.012};
BooleanDifference{Volume{1, 2}; Delete;}{Volume{3}; Delete;}
BooleanFragments{Volume{1, 2}; Delete;}{}
Physical Volume("base") = {1};
Physical Volume("cap") = {2};
Mesh.MeshSizeMax = h;
