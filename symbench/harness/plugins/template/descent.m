function X = descent(task)
% Gradient descent with the Cayley transform. Replace it with a call of your own solver.
% symbench: options = { first_step = 0.01 }
%
% The line above declares an option, which a suite can sweep. A line of the same form can put folders
% on the path, such as: path = ["../my-solver", "~/toolbox/**"]
  X = task.start;
  [f, G] = task.cost(X);
  step = task.options.first_step;
  while step > 1e-15
    Z = -riemannian_gradient(X, G);
    if norm(Z, 'fro') <= task.options.gradient_tolerance, return; end
    Y = cayley(X, step * Z);
    [trial, trial_G] = task.cost(Y);  % Once the budget is spent, this call ends the method.
    if trial < f
      X = Y;
      f = trial;
      G = trial_G;
      task.record(X);
      step = 1.5 * step;
    else
      step = step / 4;
    end
  end
end

function Y = times_j(X)
  n = size(X, 1) / 2;
  Y = [X(n + 1:end, :); -X(1:n, :)];
end

function Z = riemannian_gradient(X, G)
% The part of G that is tangent to the manifold at X.
  JX = times_j(X);
  C = X' * X;
  Z = G - JX * sylvester(C, C, JX' * G - G' * JX);
end

function Y = cayley(X, Z)
% With X+ the symplectic inverse, A = X+ * Z and H = Z - X * A.
  A = -times_j(X' * times_j(Z));
  H = Z - X * A;
  HH = -times_j(H' * times_j(H));
  Y = (H + 2 * X) / (HH / 4 - A / 2 + eye(size(A))) - X;
end
