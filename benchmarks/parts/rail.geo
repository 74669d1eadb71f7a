// A rail's cross-section, in mm: head, web and foot. The cells are finest at the surface.
SetFactory("OpenCASCADE");
Rectangle(1) = {-36, 125, 0, 72, 47, 10};
Rectangle(2) = {-8, 10, 0, 16, 120};
Rectangle(3) = {-75, 0, 0, 150, 16, 4};
BooleanUnion(4) = { Surface{1}; Delete; }{ Surface{2, 3}; Delete; };
rim[] = Abs(Boundary{ Surface{4}; });
head[] = Curve In BoundingBox{-37, 124, -1, 37, 173, 1};
foot[] = Curve In BoundingBox{-76, -1, -1, 76, 17, 1};
web[] = rim[]; web[] -= head[]; web[] -= foot[];
Physical Surface("steel") = {4};
Physical Curve("head") = {head[]};
Physical Curve("foot") = {foot[]};
Physical Curve("web") = {web[]};
Field[1] = Distance; Field[1].CurvesList = {rim[]}; Field[1].Sampling = 200;
Field[2] = MathEval; Field[2].F = "0.8 + 0.15*F1"; Background Field = 2;
Mesh.MeshSizeExtendFromBoundary = 0;
