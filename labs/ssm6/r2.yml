interfaces:
  lo: {address: 2001:db8:ff::2/128} # the RP of every group outside the SSM ranges
  eth1: {address: fe80::2/64} # to r1
  eth2: {address: fe80::2/64} # to r3
  eth3: {address: fe80::2/64} # to r4
groups:
  - {range: ff00::/8, mode: sparse, rp: 2001:db8:ff::2}
  - {range: ff1e::/16, mode: ssm}
