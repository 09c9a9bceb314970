interfaces:
  lo: {address: 10.255.0.1/32} # the core
  eth1: {address: 10.0.1.1/24} # to left
  eth2: {address: 10.0.2.1/24} # to right
  eth3: {address: 10.0.3.1/24} # to edge
  eth4: {address: 10.1.0.1/24} # to h1
groups:
  - {range: 239.0.0.0/8, mode: cbt, rp: 10.255.0.1}
cbt: {holdtime: 500ms, hello-interval: 3s, rtx-interval: 1s, echo-interval: 1s}
