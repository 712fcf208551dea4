#!/usr/bin/env bash
# Run the golden digests, the decoder and the kernels on 64-bit ARM, emulated by qemu, and compare with this machine.
# It needs Debian 12 with qemu-user-static, and the environment of `make install`. It downloads about 300 MB into $1.
set -euo pipefail
cd "$(dirname "$0")/.."
arm=$(realpath -m "${1:?name a folder for the ARM Python}")

if [ ! -e "$arm/ready" ]; then
  mkdir -p "$arm"/{root,state/lists/partial,cache/archives/partial}
  touch "$arm/state/status"
  apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Dir::State="$arm/state"
    -o Dir::State::status="$arm/state/status" -o Dir::Cache="$arm/cache" -o Debug::NoLocking=1)
  "${apt[@]}" update
  "${apt[@]}" install --download-only --no-install-recommends -y python3.11 libstdc++6
  for package in "$arm"/cache/archives/*.deb; do dpkg -x "$package" "$arm/root"; done
  # From 2.10 on, PyTorch's ARM wheels bring CUDA.
  .venv/bin/pip install --quiet --target "$arm/site" --only-binary=:all: --python-version 3.11 \
    --platform manylinux_2_28_aarch64 --platform manylinux_2_27_aarch64 --platform manylinux2014_aarch64 \
    numba h5py scipy platformdirs psutil lazy-loader msgspec safetensors filelock sympy typing-extensions networkx
  .venv/bin/pip install --quiet --target "$arm/site" --only-binary=:all: --python-version 3.11 \
    --platform manylinux_2_28_aarch64 --no-deps torch==2.9.1
  cp -r .venv/lib/python*/site-packages/mimobench-*.dist-info "$arm/site"
  touch "$arm/ready"
fi

export MIMOBENCH_HOME=$arm/home OMP_NUM_THREADS=1
.venv/bin/python tests/fingerprint.py >"$arm/here.txt"
PYTHONPATH="$PWD:$arm/site" qemu-aarch64-static -cpu neoverse-n1 -L "$arm/root" "$arm/root/usr/bin/python3.11" \
  tests/fingerprint.py | tee "$arm/there.txt"
diff <(tail -n +2 "$arm/here.txt") <(tail -n +2 "$arm/there.txt") && echo "The same on both."
