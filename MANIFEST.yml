title: gr-twrelay
version: 0.3.0
brief: Two-way amplify-and-forward relaying and its carrier offset estimation for GNU Radio
tags:
  - sdr
  - two-way relaying
  - carrier frequency offset
  - usrp
author:
  - The gr-twrelay contributors
copyright_owner:
  - The gr-twrelay contributors
license: GPL-3.0-or-later
gr_supported_version:
  - "3.10"
description: |-
  Two sources send at once through an amplify-and-forward relay, and each estimates the other's
  carrier frequency offset under its own echo. The module has the block-rotated preambles,
  estimators and bounds of Ho, Fung and Sun, *Carrier Frequency Offset Estimation for Two-Way
  Relaying: Optimal Preamble and Estimator Design* (2013), whose authors did not write it.
  It also has blocks for the relay and its channels, and a timed exchange for USRPs.
file_format: 1
