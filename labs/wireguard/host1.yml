interfaces:
  lo: {address: [10.255.0.1/32, fd00:255::1/128]} # the RP
  wg0: {address: [10.99.0.1/24, fd00:99::1/64]}
  br-feed: {address: [172.30.1.1/24, fd00:30:1::1/64, fe80::1/64]}
routes:
  - {prefix: 172.30.2.0/24, via: 10.99.0.2}
  - {prefix: fd00:30:2::/64, via: fd00:99::2}
groups:
  - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.1}
  - {range: ff05::/16, mode: bidir, rp: fd00:255::1}
