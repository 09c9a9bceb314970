summary: Phloem replaces three FRR routers one at a time, under traffic in both bidirectional modes

x-stream: &stream {from: source, group: [239.1.0.1, 239.2.0.1], count: 20, rate: 20}

x-flowing: &flowing
  name: Both groups reach every host again
  wait:
    - data: {link: at-rp:eth1, group: 239.1.0.1}
    - data: {link: at-rp:eth1, group: 239.2.0.1}
    - data: {link: at-middle:eth1, group: 239.1.0.1}
    - data: {link: at-middle:eth1, group: 239.2.0.1}
    - data: {link: at-dr:eth1, group: 239.1.0.1}
    - data: {link: at-dr:eth1, group: 239.2.0.1}

steps:
  - name: The old routers find each other, the RP and the source
    wait:
      - neighbors: {at: [old-rp, old-dr], count: 1}
      - neighbors: {at: old-middle, count: 2}
      - rpf: {at: [old-middle, old-dr], address: 10.255.0.1, interface: eth1}
      - rpf: {at: [old-rp, old-middle], address: 10.4.0.10, interface: eth2}
      - rp: {at: [old-rp, old-middle, old-dr], group: 239.1.0.1, rp: 10.255.0.1}

  - name: Hosts at the RP and in the middle join a group that will be bidir
    join: {hosts: [at-rp, at-middle], group: 239.1.0.1}
    wait:
      - entry: {at: old-rp, group: 239.1.0.1, out: [eth2, eth3]}
      - entry: {at: old-middle, group: 239.1.0.1, out: eth3}

  - name: They join one that will be bidir-ump
    join: {hosts: [at-rp, at-middle], group: 239.2.0.1}
    wait:
      - entry: {at: old-rp, group: 239.2.0.1, out: [eth2, eth3]}
      - entry: {at: old-middle, group: 239.2.0.1, out: eth3}

  - name: A new source has 2 s to settle
    send:
      from: source
      group: [239.1.0.1, 239.2.0.1]
      count: 15
      rate: 5
      allow:
        lost: 10
        reason: FRR as RP throws away the packets in Registers, so they are lost until its Join has drawn the source to it

  # Had it joined before the source began, the RP might forget the source later: see the README.
  - name: A host beside the source joins the first group
    join: {hosts: at-dr, group: 239.1.0.1}
    wait:
      - entry: {at: old-dr, group: 239.1.0.1, source: source, out: [eth1, eth3]}

  - name: It joins the second
    join: {hosts: at-dr, group: 239.2.0.1}
    wait:
      - entry: {at: old-dr, group: 239.2.0.1, source: source, out: [eth1, eth3]}

  - name: All routers are old (case 1), and every packet arrives once
    send: *stream
    expect:
      - data: {link: old-dr:eth1, by: old-dr, ump: none, count: 40}
      - data: {link: old-middle:eth1, by: old-middle, ump: none, count: 40}

  - name: The middle router is replaced under traffic
    send:
      <<: *stream
      allow:
        lost: 200
        reason: >-
          there is no other path, so 10 s are allowed for FRR to end, the links to move, and the old routers to repeat
          their Joins, which they do every 3 s
      during:
        - replace: {router: old-middle, with: new-middle}
          wait:
            - entry: {at: new-middle, group: 239.1.0.1, out: [eth2, eth3]}
            - entry: {at: new-middle, group: 239.2.0.1, out: [eth2, eth3]}
        - *flowing

  - name: The new router relays a Join (case 3), and every packet arrives once
    send: *stream
    expect:
      - data: {link: old-dr:eth1, by: old-dr, ump: none, count: 40}
      - data: {link: new-middle:eth1, by: new-middle, ump: none, count: 40}
      - entry: {at: new-middle, group: 239.1.0.1, source: source}
      - entry: {at: new-middle, group: 239.2.0.1, source: source}

  - name: The DR is replaced under traffic
    send:
      <<: *stream
      allow:
        lost: 140
        reason: the source has no other router, so 7 s are allowed for FRR to end, the links to move, and at-dr to answer a query
      during:
        - replace: {router: old-dr, with: new-dr}
          wait:
            - df: {rp: 10.255.0.1, winners: [new-middle:eth2, new-dr:eth2, new-dr:eth3]}
            - entry: {at: new-dr, group: 239.1.0.1, out: [eth1, eth3]}
            - entry: {at: new-dr, group: 239.2.0.1, out: [eth1, eth3]}
            - no-entry: {at: new-dr, group: 239.1.0.1, source: source}
            - no-entry: {at: new-dr, group: 239.2.0.1, source: source}
        - *flowing

  - name: Only the border keeps source state (case 4), and every packet arrives once
    send: *stream
    expect:
      - data: {link: new-dr:eth1, group: 239.1.0.1, by: new-dr, ump: none, count: 20}
      - data: {link: new-dr:eth1, group: 239.2.0.1, by: new-dr, ump: new-middle, count: 20}
      - data: {link: new-middle:eth1, by: new-middle, ump: none, count: 40}
      - no-messages: {link: new-dr:eth1, types: register}
      - entry: {at: new-middle, group: 239.1.0.1, source: source}
      - entry: {at: new-middle, group: 239.2.0.1, source: source}

  - name: The RP is replaced under traffic
    send:
      <<: *stream
      allow:
        lost: 140
        reason: at-rp has no other router, so 7 s are allowed for FRR to end, the links to move, and at-rp to answer a query
      during:
        - replace: {router: old-rp, with: new-rp}
          wait:
            - df: {rp: 10.255.0.1, winners: [new-rp:eth2, new-rp:eth3]}
            - entry: {at: new-rp, group: 239.1.0.1, out: [eth2, eth3]}
            - entry: {at: new-rp, group: 239.2.0.1, out: [eth2, eth3]}
            - no-entry: {group: 239.1.0.1, source: source}
            - no-entry: {group: 239.2.0.1, source: source}
        - *flowing

  - name: No Register and no source state is left (case 5), and every packet arrives once
    send: *stream
    expect:
      - data: {link: new-dr:eth1, group: 239.1.0.1, by: new-dr, ump: none, count: 20}
      - data: {link: new-dr:eth1, group: 239.2.0.1, by: new-dr, ump: new-middle, count: 20}
      - data: {link: new-middle:eth1, group: 239.1.0.1, by: new-middle, ump: none, count: 20}
      - data: {link: new-middle:eth1, group: 239.2.0.1, by: new-middle, ump: new-rp, count: 20}
      - no-messages: {link: new-dr:eth1, types: [register, null-register, source-join]}
      - no-messages: {link: new-middle:eth1, types: [register, null-register, source-join]}
      - no-entry: {group: 239.1.0.1, source: source}
      - no-entry: {group: 239.2.0.1, source: source}
