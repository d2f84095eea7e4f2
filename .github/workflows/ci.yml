name: CI

on:
  push:
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  debian:
    name: Debian ${{ matrix.release }}
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        release: [12, 13]
    container:
      image: debian:${{ matrix.release }}
      # The tests of the tunnel and of the emulated N210 make network namespaces, or else skip.
      # The container's first process would not reap the orphans that other tests wait for.
      options: --init --cap-add NET_ADMIN --cap-add SYS_ADMIN --device /dev/net/tun
    env:
      LANG: C.UTF-8
    steps:
      - name: Install what a checkout and pip need
        run: apt-get update && apt-get install -y --no-install-recommends ca-certificates git
      - uses: actions/checkout@v4
      - run: .ci/run

  conda:
    name: conda-forge
    runs-on: ubuntu-latest
    timeout-minutes: 45
    defaults:
      run:
        shell: bash -el {0} # a login shell activates the environment
    steps:
      - uses: actions/checkout@v4
      - uses: mamba-org/setup-micromamba@v2
        with:
          environment-file: environment.yml
      - run: scripts/demo
      - run: scripts/test
