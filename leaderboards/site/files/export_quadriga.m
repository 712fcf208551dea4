function export_quadriga(scenario, drops, output, seed)
% EXPORT_QUADRIGA  Narrowband 64 x 32 uplink channels for `mimobench import`. For MATLAB and Octave.
%
%   addpath('/your/QuaDRiGa/quadriga_src');
%   export_quadriga('UMa', 512, 'uma.mat', 1);      % or 'UMi'
%
% From the ChannelNet paper: 3GPP 3D NLOS at 3.5 GHz, 64 single-polarised elements 20 m up, and 32 users with
% one omnidirectional antenna within 500 m. The array's shape, the sector and the users' height are our choice.
% Path loss and shadowing stay in H; the import normalises each user.

if nargin < 4
    seed = 1;
end
if nargin < 3 || ~any(strcmp(scenario, {'UMa', 'UMi'})) || drops < 1
    error('Call export_quadriga(''UMa'' or ''UMi'', drops, ''file.mat'', seed).');
end
if isempty(which('qd_builder'))
    error('QuaDRiGa is not on the path; addpath its quadriga_src folder first.');
end
if exist(output, 'file')
    error('%s exists; choose another name, or delete it.', output);
end

users = 32;
sector = 2 * pi / 3;
farthest = 500;
nearest = 35;
if strcmp(scenario, 'UMi')
    nearest = 10;
end

saved.scenario = ['3GPP_3D_', scenario, '_NLOS'];
saved.axis_names = 'rx,user,drop';
saved.carrier_frequency_hz = 3.5e9;
saved.bs_position = [0; 0; 20];
saved.use_3GPP_baseline = 1;
saved.seed = seed;

settings = qd_simulation_parameters;
settings.center_frequency = saved.carrier_frequency_hz;
settings.use_3GPP_baseline = saved.use_3GPP_baseline;
settings.show_progress_bars = 0;
saved.quadriga_version = settings.version;

% 8 x 8 vertically polarised elements, half a wavelength apart.
base_array = qd_arrayant('3gpp-3d', 8, 8, saved.carrier_frequency_hz, 1, 0, 0.5);
user_array = qd_arrayant('omni');
user_array.center_frequency = saved.carrier_frequency_hz;

saved.H = complex(zeros(base_array.no_elements, users, drops, 'single'));
saved.user_positions = zeros(3, users, drops, 'single');
for drop = 1:drops
    seed_drop(seed, drop);
    radius = sqrt(nearest^2 + (farthest^2 - nearest^2) * rand(1, users));  % uniform over the area
    angle = sector * (rand(1, users) - 0.5);
    positions = [radius .* cos(angle); radius .* sin(angle); 1.5 * ones(1, users)];

    % The scenario tables take the base station to be the transmitter.
    builder = qd_builder(saved.scenario);
    builder.simpar = settings;
    builder.tx_array = base_array;
    builder.rx_array = user_array;
    builder.tx_position = saved.bs_position;
    builder.rx_positions = positions;
    gen_parameters(builder);
    links = get_channels(builder);

    for user = 1:users
        % coeff is 1 x antenna x path. Reciprocity transposes it, with no conjugate.
        saved.H(:, user, drop) = sum(links(1, user).coeff(:, :, :, 1), 3).';
    end
    saved.user_positions(:, :, drop) = positions;
end

partial = [output, '.partial'];
save(partial, '-struct', 'saved', '-v7');
movefile(partial, output);
fprintf('Wrote %s. Next: mimobench import %s -o bank.h5\n', output, output);
end

function seed_drop(seed, drop)
% Each drop has a state of its own, so a short export is the start of a longer one.
if exist('OCTAVE_VERSION', 'builtin')
    rand('twister', [seed; drop; 1]);
    randn('twister', [seed; drop; 2]);
else
    rng(mod(seed * 100003 + drop, 2^32), 'twister');
end
end
