interfaces:
  eth1: {address: [10.1.0.1/24, 2001:db8:1::1/64], passive: true} # to a
  eth2: {address: [10.2.0.1/24, 2001:db8:2::1/64], passive: true} # to b
  eth3: {address: [10.3.0.1/24, 2001:db8:3::1/64], passive: true} # to c
groups:
  # One way, to two links
  - {range: 239.1.0.0/16, mode: static, from: eth1, to: [eth2, eth3]}
  - {range: ff15:1::/32, mode: static, from: eth1, to: [eth2, eth3]}
  # Both ways between two links
  - {range: 239.2.0.0/16, mode: static, from: eth1, to: eth2}
  - {range: 239.2.0.0/16, mode: static, from: eth2, to: eth1}
  - {range: ff15:2::/32, mode: static, from: eth1, to: eth2}
  - {range: ff15:2::/32, mode: static, from: eth2, to: eth1}
  # For one source. The packets of the others on its link go elsewhere.
  - {range: 239.3.0.0/16, mode: static, from: eth1, source: 10.1.0.10, to: eth3}
  - {range: 239.3.0.0/16, mode: static, from: eth1, to: eth2}
  - {range: ff15:3::/32, mode: static, from: eth1, source: 2001:db8:1::10, to: eth3}
  - {range: ff15:3::/32, mode: static, from: eth1, to: eth2}
