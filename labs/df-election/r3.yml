interfaces:
  eth1: {address: 10.0.3.2/24} # to rp
  eth2: {address: 10.2.0.3/24, hello-interval: 1s} # the LAN, where the hold time is 4s
routes:
  - {prefix: 10.255.0.1/32, via: 10.0.3.1, metric: 40}
groups:
  - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.1}
