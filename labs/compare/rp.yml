interfaces:
  lo: {address: 10.255.0.9/32} # the RP and core
  eth1: {address: 10.0.19.9/24} # to r1
  eth2: {address: 10.0.49.9/24} # to r4
  eth3: {address: 10.0.59.9/24} # to r5
routes:
  - {prefix: 10.1.0.0/24, via: 10.0.19.1, metric: 1}
  - {prefix: 10.2.0.0/24, via: 10.0.19.1, metric: 2}
  - {prefix: 10.3.0.0/24, via: 10.0.49.4, metric: 2}
  - {prefix: 10.4.0.0/24, via: 10.0.49.4, metric: 1}
  - {prefix: 10.5.0.0/24, via: 10.0.59.5, metric: 2}
groups:
  - {range: 239.1.0.0/16, mode: bidir, rp: 10.255.0.9}
  - {range: 239.2.0.0/16, mode: bidir-ump, rp: 10.255.0.9}
  - {range: 239.3.0.0/16, mode: sparse, rp: 10.255.0.9}
  - {range: 239.4.0.0/16, mode: ssm}
