interfaces:
  lo: {address: 10.255.0.1/32}
  eth1: {address: 10.1.0.1/24}
  eth2: {address: 10.2.0.1/24}
  eth3: {address: 10.3.0.1/24}
groups:
  - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.1}
