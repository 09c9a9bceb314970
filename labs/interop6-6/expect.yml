summary: Case 6 in IPv6, with Phloem as RP, Phloem in the middle and FRR as DR

steps:
  - name: The routers find each other, the RP and the source
    wait:
      - neighbors: {at: [rp, dr], count: 1}
      - neighbors: {at: middle, count: 2}
      - rpf: {at: [middle, dr], address: 2001:db8:ff::1, interface: eth1}
      - rpf: {at: [rp, middle], address: 2001:db8:4::10, interface: eth2}
      - rp: {at: dr, group: ff15::1:1, rp: 2001:db8:ff::1}
      - df: {rp: 2001:db8:ff::1, winners: [middle:eth3, rp:eth2, rp:eth3], shared: middle:eth2}

  - part: bidir
    name: A host at each router joins
    join: {hosts: [at-rp, at-middle, at-dr], group: ff15::1:1}
    wait:
      - entry: {at: rp, group: ff15::1:1, out: [eth2, eth3]}
      - entry: {at: middle, group: ff15::1:1, out: [eth1, eth2, eth3]}
      - entry: {at: dr, group: ff15::1:1, out: eth3}

  - part: bidir
    name: A new source has 2 s to settle
    send:
      from: source
      group: ff15::1:1
      count: 15
      rate: 5
      allow:
        lost: 10
        reason: >-
          FRR can drop the packets that come while it makes the entry for a new source
    trace: [dr:eth1, middle:eth1]
    expect:
      - messages: {link: middle:eth1, group: ff15::1:1, in-order: {type: register, from: dr}}

  - part: bidir
    name: Every packet arrives once
    send: {from: source, group: ff15::1:1, count: 20, rate: 50}
    trace: [dr:eth1, middle:eth1]
    expect:
      - silence: {link: dr:eth1, group: ff15::1:1, by: dr}
      - messages: {link: dr:eth1, group: ff15::1:1, in-order: {type: register, from: dr}}
      - silence: {link: middle:eth1, group: ff15::1:1, by: middle}
      - data: {link: middle:eth1, group: ff15::1:1, by: rp, count: 20}
      - messages: {link: middle:eth1, group: ff15::1:1, in-order: {type: register, from: dr}}
      - no-messages: {link: middle:eth1, group: ff15::1:1, types: register, from: middle}
      - no-messages: {link: middle:eth1, group: ff15::1:1, types: register-stop}
      - no-entry: {at: [rp, middle], group: ff15::1:1, source: source}

  - part: bidir
    name: So does one that fills the MTU
    send: {from: source, group: ff15::1:1, count: 5, rate: 50, size: 1452}
