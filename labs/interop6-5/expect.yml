summary: Case 5 in IPv6, with Phloem as RP, Phloem in the middle and Phloem as DR

steps:
  - name: The routers find each other, the RP and the source
    wait:
      - neighbors: {at: [rp, dr], count: 1}
      - neighbors: {at: middle, count: 2}
      - rpf: {at: [middle, dr], address: 2001:db8:ff::1, interface: eth1}
      - rpf: {at: [rp, middle], address: 2001:db8:4::10, interface: eth2}
      - df: {rp: 2001:db8:ff::1, winners: [dr:eth2, dr:eth3, middle:eth2, middle:eth3, rp:eth2, rp:eth3]}

  - part: bidir
    name: A host at each router joins
    join: {hosts: [at-rp, at-middle, at-dr], group: ff15::1:1}
    wait:
      - entry: {at: rp, group: ff15::1:1, out: [eth2, eth3]}
      - entry: {at: middle, group: ff15::1:1, out: [eth1, eth2, eth3]}
      - entry: {at: dr, group: ff15::1:1, out: [eth1, eth3]}

  - part: bidir
    name: Every packet arrives once, the first included
    send: {from: source, group: ff15::1:1, count: 20, rate: 50}
    trace: [dr:eth1, middle:eth1]
    expect:
      - data: {link: dr:eth1, group: ff15::1:1, by: dr, count: 20}
      - silence: {link: dr:eth1, group: ff15::1:1, by: middle}
      - no-messages: {link: dr:eth1, group: ff15::1:1, types: [register, null-register, source-join]}
      - data: {link: middle:eth1, group: ff15::1:1, by: middle, count: 20}
      - silence: {link: middle:eth1, group: ff15::1:1, by: rp}
      - no-messages: {link: middle:eth1, group: ff15::1:1, types: [register, null-register, source-join]}
      - no-entry: {at: [rp, middle, dr], group: ff15::1:1, source: source}

  - part: bidir
    name: So does one that fills the MTU
    send: {from: source, group: ff15::1:1, count: 5, rate: 50, size: 1452}
