vrfs:
  red:
    interfaces:
      red: {address: [10.255.0.1/32, 2001:db8:ff::1/128]} # the VRF's loopback
      eth1: {address: [10.0.12.1/24, 2001:db8:12::1/64]} # to r2
      eth3: {address: [10.1.0.1/24, 2001:db8:1::1/64]} # to red-source
    bgp: &bgp
      as: 65001
      neighbors:
        - {address: 10.0.12.2, as: 65002}
        - {address: 2001:db8:12::2, as: 65002}
    groups: &groups
      - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.2}
      - {range: 238.0.0.0/8, mode: sparse, rp: 10.255.0.2}
      - {range: ff15::/16, mode: bidir, rp: 2001:db8:ff::2}
      - {range: ff18::/16, mode: sparse, rp: 2001:db8:ff::2}
  blue:
    interfaces:
      blue: {address: [10.255.0.1/32, 2001:db8:ff::1/128]} # the VRF's loopback
      eth2: {address: [10.0.12.1/24, 2001:db8:12::1/64]} # to r2
      eth4: {address: [10.1.0.1/24, 2001:db8:1::1/64]} # to blue-source
    bgp: *bgp
    groups: *groups
