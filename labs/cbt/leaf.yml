interfaces:
  eth1: {address: 10.2.0.3/24} # the LAN
  eth2: {address: 10.3.0.1/24} # to h3
routes:
  - {prefix: 10.255.0.1/32, via: 10.2.0.2}
groups:
  - {range: 239.0.0.0/8, mode: cbt, rp: 10.255.0.1}
cbt: {holdtime: 500ms, hello-interval: 3s, rtx-interval: 1s, echo-interval: 1s}
