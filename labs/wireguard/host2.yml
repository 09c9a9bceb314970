interfaces:
  wg0: {address: [10.99.0.2/24, fd00:99::2/64]}
  br-feed: {address: [172.30.2.1/24, fd00:30:2::1/64, fe80::1/64]}
routes:
  - {prefix: 10.255.0.1/32, via: 10.99.0.1}
  - {prefix: fd00:255::1/128, via: fd00:99::1}
  - {prefix: 172.30.1.0/24, via: 10.99.0.1}
  - {prefix: fd00:30:1::/64, via: fd00:99::1}
groups:
  - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.1}
  - {range: ff05::/16, mode: bidir, rp: fd00:255::1}
