interfaces:
  lo: {address: 2001:db8:ff::2/128}
  eth1: {address: 2001:db8:0:12::2/64} # to r1
  eth2: {address: 2001:db8:0:23::2/64, boundary: [ff05::/16, ff15::/16]} # to r3, beyond the site
  eth3: {address: 2001:db8:2::1/64} # to h2
routes:
  - {prefix: 2001:db8::/32, via: 2001:db8:0:23::3}
  - {prefix: 2001:db8:1::/64, via: 2001:db8:0:12::1}
  - {prefix: 2001:db8:ff::1/128, via: 2001:db8:0:12::1}
bsr:
  rp:
    - {address: 2001:db8:ff::2, ranges: ff1e::/16, interval: 1s}
