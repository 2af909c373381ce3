#!/usr/bin/env bash
# Builds and runs the C++ tests with another toolchain. Each takes a few minutes. On Debian:
#
#   scripts/ports.sh aarch64   apt-get install cmake libeigen3-dev g++-aarch64-linux-gnu qemu-user
#   scripts/ports.sh libc++    apt-get install cmake libeigen3-dev clang libc++-dev libc++abi-dev
set -euo pipefail
case "${1:-}" in
  aarch64)
    tools=(aarch64-linux-gnu-g++ qemu-aarch64)
    options=(-DCMAKE_SYSTEM_NAME=Linux -DCMAKE_SYSTEM_PROCESSOR=aarch64 -DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++
             "-DCMAKE_CROSSCOMPILING_EMULATOR=qemu-aarch64;-L;/usr/aarch64-linux-gnu")
    ;;
  libc++)
    tools=(clang++)
    options=(-DCMAKE_CXX_COMPILER=clang++ -DCMAKE_CXX_FLAGS=-stdlib=libc++)
    ;;
  *)
    sed -n '2,5s/^# \{0,1\}//p' "$0" >&2
    exit 2
    ;;
esac
for tool in cmake "${tools[@]}"; do
  command -v "$tool" >/dev/null || { echo "$tool is not installed: see the top of $0" >&2; exit 1; }
done

build=$(mktemp -d)
trap 'rm -rf "$build"' EXIT
# The baseline level is the code that ARM runs.
EVEREST_NATIVE_BASELINE_ONLY=1 cmake -S "$(dirname "$0")/.." -B "$build" -DEVEREST_TESTS=ON "${options[@]}"
cmake --build "$build" --target test_baseline
ctest --test-dir "$build" --verbose --timeout 3000
