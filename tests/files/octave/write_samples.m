% Writes the samples beside this file: octave --no-gui write_samples.m
save_header_format_string("# Created by Octave");
A = [4 1 0; 2 3 1 / 3];
S = sparse([1 3 2], [1 1 4], [4 -2.5 1e-300], 3, 5);
D = diag([5 7]);
P = eye(3)(:, [2 3 1]);
F = single([1.5 2; 3 0.1]);
N = int32([1 2 3; 4 5 6]);
B = [true false; true true];
L = sparse([true false; true true]);
Z = [1i 2; 3 4];
T = ones(2, 2, 2);
E = [];
r = 1:3;
s = 2.5;
note = "two\n# name: fake\n# type: scalar\n1\n";
f = @(x) A * x;
Problem = struct("name", "demo", "A", S, "aux", struct("M", A));
C = {A, "text"; D, S};
runs = struct("K", {A, D});
global W
W = A;
for format = {"text", "hdf5", "v7"}
  names = {"A", "S", "D", "P", "F", "N", "B", "L", "Z", "T", "E", "r", "s", "note", "Problem", "C", "runs", "W"};
  if !strcmp(format{1}, "v7"), names{end + 1} = "f"; end
  save(["-" format{1}], [format{1} ".mat"], names{:});
end
save("-text", "handle.mat", "f", "D");
save("-zip", "-text", "zipped.mat", "S");
save("-binary", "binary.mat", "A");
gzip("hdf5.mat");
delete("hdf5.mat");
