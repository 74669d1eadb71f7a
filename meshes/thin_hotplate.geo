// A hot plate, in metres: a 0.775 mm silicon wafer on a steel plate, a ceramic heater layer
// under the plate, and three steel supports that stand on a water-cooled frame.
//
//     gmsh -3 thin_hotplate.geo -o thin_hotplate.msh

SetFactory("OpenCASCADE");

plate_radius = 0.100;    plate_height = 0.008;    heater_height = 0.001;
wafer_radius = 0.075;    wafer_height = 0.000775;
support_radius = 0.009;  support_height = 0.030;  support_circle = 0.060;
size = 0.0084;

top = heater_height + plate_height;
Cylinder(1) = {0, 0, top, 0, 0, wafer_height, wafer_radius};
Cylinder(2) = {0, 0, heater_height, 0, 0, plate_height, plate_radius};
Cylinder(3) = {0, 0, 0, 0, 0, heater_height, plate_radius};
For k In {0:2}
  angle = 2 * Pi * k / 3;
  Cylinder(4 + k) = {support_circle * Cos(angle), support_circle * Sin(angle), -support_height,
                     0, 0, support_height, support_radius};
EndFor

// Parts that touch must share their nodes, or no heat would pass between them.
BooleanFragments{ Volume{1:6}; Delete; }{}

Physical Volume("wafer", 1) = {1};
Physical Volume("plate", 2) = {2};
Physical Volume("heater", 3) = {3};
Physical Volume("supports", 4) = {4:6};

// The outer surfaces, sorted by height.
e = 1e-5;
r = 2 * plate_radius;
inner() = Abs(Boundary{ Volume{:}; });
outer() = Abs(CombinedBoundary{ Volume{:}; });
inner() -= outer();
upper() = Surface In BoundingBox{-r, -r, top - e, r, r, r};
lower() = Surface In BoundingBox{-r, -r, -r, r, r, e};
feet() = Surface In BoundingBox{-r, -r, -r, r, r, e - support_height};
rim() = outer();
rim() -= upper();
rim() -= lower();
upper() -= inner();
lower() -= inner();
lower() -= feet();

Physical Surface("top", 11) = upper();
Physical Surface("rim", 12) = rim();
Physical Surface("underside", 13) = lower();
Physical Surface("feet", 14) = feet();

// Coarse on purpose: pdectl refines it, and solves the coarser levels first.
Mesh.MeshSizeMax = size;
Mesh.MeshSizeMin = 0.8 * size;
Mesh.Algorithm3D = 10;  // HXT, which leaves no slivers in these thin layers
Mesh.OptimizeThreshold = 0.5;
Mesh.MshFileVersion = 4.1;
