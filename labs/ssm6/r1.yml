interfaces:
  eth1: {address: fe80::1/64} # to r2
  eth2: {address: 2001:db8:1::1/64} # to wanted
  eth3: {address: 2001:db8:1:1::1/64} # to other
groups:
  - {range: ff00::/8, mode: sparse, rp: 2001:db8:ff::2}
  - {range: ff1e::/16, mode: ssm}
