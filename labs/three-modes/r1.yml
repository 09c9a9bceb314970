interfaces:
  eth1: {address: 10.0.12.1/24} # to rp
  eth2: {address: 10.1.0.1/24} # to h1
routes:
  - {prefix: 10.0.0.0/8, via: 10.0.12.2}
groups:
  - {range: 225.0.0.0/8, mode: dense} # a Bootstrap message cannot say this
