# All that the demo, GRC, the virtual radio and the tests need, with no root:
#     conda env create -f environment.yml && conda activate twrelay
name: twrelay
channels:
  - conda-forge
  - nodefaults
dependencies:
  - gnuradio=3.10
  - pip
  # The build for Qt 5, as GNU Radio's is. With the later ones for Qt 6, every QT GUI sink aborts.
  - qwt=6.3.0=*_0
  # The receiver, recordings and plots
  - cloudpickle
  - matplotlib-base
  - numba>=0.57,!=0.58.0
  - threadpoolctl
  - tqdm
  # The virtual radio. UHD's headers come with gnuradio, and include Boost's, which must be of its version.
  - cxx-compiler
  - libboost-devel
  # The tests
  - cmake
  - distributed
  - git
  - hypothesis
  - make
  - pytest
  - pytest-timeout
  - pytest-xdist
  - pip:
      - sigmf
