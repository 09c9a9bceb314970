interfaces:
  eth1: {address: 10.0.1.2/24} # to top
  eth2: {address: 10.2.0.1/24, bfd: {interval: 300ms, multiplier: 5}} # the LAN
routes:
  - {prefix: 0.0.0.0/0, via: 10.0.1.1}
