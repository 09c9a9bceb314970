interfaces:
  lo: {address: 10.255.0.3/32} # the RP of its own domain
  eth1: {address: 10.0.23.3/24} # to f2
  eth3: {address: 10.3.0.1/24} # to h3
routes:
  - {prefix: 10.0.0.0/8, via: 10.0.23.2}
groups:
  - {range: 238.0.0.0/8, mode: sparse, rp: 10.255.0.3}
msdp:
  peers:
    - {address: 10.0.23.2, source: 10.0.23.3}
