interfaces:
  eth1: {address: 10.0.2.2/24} # to rp
  eth2: {address: 10.2.0.2/24, hello-interval: 1s} # the LAN, where the hold time is 4s
routes:
  - {prefix: 10.255.0.1/32, via: 10.0.2.1, metric: 30}
groups:
  - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.1}
