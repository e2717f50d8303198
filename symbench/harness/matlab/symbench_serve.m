function symbench_serve(folder)
% Runs methods for symbench until it closes the pipes in FOLDER. interpreter.py has the protocol.
% A method may clear variables or close files, so all state is application data of the root object.
  mlock;
  if exist('OCTAVE_VERSION', 'builtin')
    crash_dumps_octave_core(false);
    warning('off', 'Octave:shadowed-function');
    name = ['Octave ', version()];
  else
    name = ['MATLAB ', version()];
    threads = str2double(getenv('OMP_NUM_THREADS'));
    if threads >= 1, maxNumCompThreads(threads); end
  end
  link = struct('folder', folder, 'clock', tic);
  setappdata(0, 'symbench_resumed', [0, 0]);
  usual = struct('path', path(), 'folder', pwd(), 'warnings', warning());
  loaded = struct('name', '', 'path', '', 'functions', {{}});
  report = {'ready', bytes_of([name, ' with ', version('-blas')])};
  ended = [0, 0];
  while true
    [order, is_stop] = exchange(link, ended, report{:});
    if is_stop, return; end
    try
      request = eval(native2unicode(uint8(order(2:1 + order(1))'), 'UTF-8'));
      loaded = load_method(request, loaded, usual);
      task = make_task(link, request, reshape(order(2 + order(1):end), request.shape));
      method = str2func(request.name);
      resume(link);
      X = method(task);
      ended = [toc(link.clock), cputime()];
      report = {'result', checked(X, request.shape, 'the result')};
    catch failure
      ended = [toc(link.clock), cputime()];
      report = {'error', bytes_of(describe(failure))};
    end
  end
end

function loaded = load_method(request, loaded, usual)
% Undo what the last method may have changed, and have this one's files parsed before it is timed.
  cd(usual.folder);
  warning(usual.warnings);
  clear('-global');
  if ~strcmp(request.home, loaded.name) || ~strcmp(path(), loaded.path)
    if ~isempty(loaded.functions), clear(loaded.functions{:}); end
    path(usual.path);
    addpath(request.copies{:});
    if ~isempty(request.originals), addpath(request.originals{:}, '-end'); end
    loaded = struct('name', request.home, 'path', path(), 'functions', {request.functions});
  end
  for i = 1:numel(request.functions)
    try
      nargin(request.functions{i});
    catch
      % It is a script, or has an error that a call of it will report.
    end
  end
  rng(mod(request.seed, 2^32));
end

function task = make_task(link, request, start)
  shape = request.shape;
  task = struct('start', start, 'seed', request.seed, 'options', request.options);
  task.cost = @(X) call_cost(link, shape, X);
  task.hessian = @(X, Z) call_hessian(link, shape, X, Z);
  task.record = @(X) call_record(link, shape, X);
end

function [f, G] = call_cost(link, shape, X)
  paused = [toc(link.clock), cputime()];
  X = checked(X, shape, 'the cost''s argument');
  if nargout < 2
    f = ask(link, paused, 'value', X);
  else
    both = ask(link, paused, 'gradient', X);
    f = both(1);
    G = reshape(both(2:end), shape);
  end
  resume(link);
end

function H = call_hessian(link, shape, X, Z)
  paused = [toc(link.clock), cputime()];
  both = [checked(X, shape, 'the Hessian''s point'); checked(Z, shape, 'the Hessian''s vector')];
  H = reshape(ask(link, paused, 'hessian', both), shape);
  resume(link);
end

function call_record(link, shape, X)
  paused = [toc(link.clock), cputime()];
  ask(link, paused, 'record', checked(X, shape, 'a recorded point'));
  resume(link);
end

function resume(link)
% The method's own time goes on from here.
  setappdata(0, 'symbench_resumed', [cputime(), toc(link.clock)]);
end

function values = checked(X, shape, name)
  if ~(isnumeric(X) || islogical(X))
    error('symbench:point', '%s must be a matrix, got a %s', name, class(X));
  elseif ndims(X) ~= 2 || any(size(X) ~= shape)
    error('symbench:point', '%s must have the size %s, got %s', ...
          name, mat2str(shape), mat2str(size(X)));
  elseif ~isreal(X) && any(imag(X(:)))
    error('symbench:point', '%s must be real, got complex entries', name);
  end
  values = double(full(real(X(:))));
end

function reply = ask(link, paused, what, values)
  [reply, is_stop] = exchange(link, paused, what, values);
  if is_stop, error('symbench:stop', 'symbench has ended this run'); end
end

function [reply, is_stop] = exchange(link, paused, what, values)
  code = find(strcmp(what, {'ready', 'result', 'error', 'value', 'gradient', 'hessian', 'record'}));
  resumed = getappdata(0, 'symbench_resumed');
  out = pipe_named(link, 'to_python', 'w');
  in = pipe_named(link, 'from_python', 'r');
  fwrite(out, [code; paused(1) - resumed(2); paused(2) - resumed(1); numel(values)], 'double');
  fwrite(out, values, 'double');
  if exist('OCTAVE_VERSION', 'builtin'), fflush(out); end  % MATLAB flushes each write itself.
  count = fread(in, 1, 'double');
  is_stop = isempty(count) || count < 0;
  reply = [];
  if ~is_stop && count > 0, reply = fread(in, count, 'double'); end
end

function id = pipe_named(link, name, mode)
  id = getappdata(0, ['symbench_', name]);
  file = [link.folder, '/', name];
  if isempty(id) || ~any(fopen('all') == id) || ~strcmp(fopen(id), file)
    id = fopen(file, mode);
    setappdata(0, ['symbench_', name], id);
  end
end

function text = describe(failure)
% The message, and then a record for each frame from the innermost: its file, line and function.
  text = failure.message;
  for i = 1:numel(failure.stack)
    frame = failure.stack(i);
    text = [text, char(30), frame.file, char(31), num2str(frame.line), char(31), frame.name];
  end
end

function values = bytes_of(text)
  if ~exist('OCTAVE_VERSION', 'builtin'), text = unicode2native(text, 'UTF-8'); end
  values = double(uint8(text(:)));
end
