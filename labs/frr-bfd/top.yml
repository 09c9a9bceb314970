interfaces:
  eth1: {address: 10.0.1.1/24} # to r1
  eth2: {address: 10.0.2.1/24, bfd: {interval: 300ms, multiplier: 5}} # to f2
  eth3: {address: 10.1.0.1/24} # to h1
