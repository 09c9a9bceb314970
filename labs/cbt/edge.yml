interfaces:
  eth1: {address: 10.0.3.2/24} # to core
  eth2: {address: 10.4.0.1/24} # to h4
routes:
  - {prefix: 10.255.0.1/32, via: 10.0.3.1}
groups:
  - {range: 239.0.0.0/8, mode: cbt, rp: 10.255.0.1}
cbt: {holdtime: 500ms, hello-interval: 3s, rtx-interval: 1s, echo-interval: 1s}
