interfaces:
  eth1: {address: 10.0.36.6/24} # to r3
routes:
  - {prefix: 10.1.0.0/24, via: 10.0.36.3, metric: 3}
  - {prefix: 10.2.0.0/24, via: 10.0.36.3, metric: 2}
  - {prefix: 10.3.0.0/24, via: 10.0.36.3, metric: 1}
  - {prefix: 10.4.0.0/24, via: 10.0.36.3, metric: 2}
  - {prefix: 10.5.0.0/24, via: 10.0.36.3, metric: 5}
  - {prefix: 10.255.0.9/32, via: 10.0.36.3, metric: 3}
groups:
  - {range: 239.1.0.0/16, mode: bidir, rp: 10.255.0.9}
  - {range: 239.2.0.0/16, mode: bidir-ump, rp: 10.255.0.9}
  - {range: 239.3.0.0/16, mode: sparse, rp: 10.255.0.9}
  - {range: 239.4.0.0/16, mode: ssm}
