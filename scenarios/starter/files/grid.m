function mpc = grid
% A made-up grid in MATPOWER's format: a town (bus 2), a factory (bus 3) and a windy hill (bus 4).
mpc.version = '2';
mpc.baseMVA = 100;

%  bus type  Pd  Qd  Gs  Bs area    Vm  Va   kV zone  Vmax  Vmin
mpc.bus = [
     1    3   0   0   0   0    1  1.03   0  138    1  1.05  0.95;
     2    2 150  30   0   0    1  1.01   0  138    1  1.05  0.95;
     3    2  80  20   0   0    1  1.01   0  138    1  1.05  0.95;
     4    1   0   0   0   0    1  1.02   0  138    1  1.05  0.95;
];

% The units are G1, G2 and G3, by row.
%  bus  Pg  Qg Qmax Qmin    Vg  MVA status Pmax Pmin
mpc.gen = [
     1   0   0   90  -60  1.03  100      1  150   30;
     2   0   0   60  -40  1.01  100      1  100   15;
     3   0   0   40  -30  1.01  100      1   60    5;
];

% The branches are L1 to L5, by row.
% from  to      r     x     b rateA rateB rateC tap shift status
mpc.branch = [
     1   2  0.008  0.05  0.02   160     0     0   0     0      1;
     1   3  0.010  0.06  0.02   120     0     0   0     0      1;
     2   3  0.010  0.06  0.02   100     0     0   0     0      1;
     4   2  0.015  0.09  0.03    60     0     0   0     0      1;
     4   3  0.015  0.09  0.03    60     0     0   0     0      1;
];

% A unit that is on costs c2 P^2 + c1 P + c0 dollars an hour.
% model start stop  n    c2  c1   c0
mpc.gencost = [
      2  2000    0  3  0.02  18  200;
      2   400    0  3  0.05  35  120;
      2    80    0  3  0.10  75   40;
];
