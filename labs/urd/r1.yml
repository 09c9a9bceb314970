interfaces:
  eth1: {address: 10.0.12.1/24, urd: true} # to r2, whose hosts are not directly attached
  eth2: {address: 10.1.0.1/24} # to news
  eth3: {address: 10.1.1.1/24} # to sport
routes:
  - {prefix: 10.2.0.0/16, via: 10.0.12.2}
