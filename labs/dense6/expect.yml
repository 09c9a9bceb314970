summary: Flood, Prune, Assert, State Refresh and Graft in IPv6

steps:
  - name: The routers find each other
    wait:
      - neighbors: {at: [r1, r2, r3], count: 3}
      - neighbors: {at: r4, count: 2}
      - neighbors: {at: r5, count: 1}
      - rpf: {address: 2001:db8:1::10}

  - name: h4 joins, and no router makes an entry for that
    join: {hosts: h4, group: &group ff18::1}
    wait:
      - member: {at: r4, interface: eth2, group: *group}
    expect:
      - no-entry: {group: *group}

  - name: The first packet floods every link; r5 prunes, and r3 wins the LAN
    send:
      from: source
      group: *group
      count: 1
      allow: {duplicates: 1, reason: r2 and r3 both forward until a duplicate sets off their Assert}
    wait:
      - assert: {at: r2, interface: eth2, group: *group, source: source, state: loser}
      - entry: {at: r1, group: *group, source: source, mode: dense, out: eth2}
      - entry: {at: r3, group: *group, source: source, out: eth2}
    expect:
      - data: {link: r5:eth1, count: 1}
      - messages: {link: r5:eth1, in-order: {type: source-prune, from: r5}}
      - messages: {link: r4:eth1, in-order: {type: assert}}

  - name: For longer than a Prune holds, State Refresh keeps the flood from coming back
    send:
      from: source
      group: *group
      rate: 100
      during:
        - wait:
            - messages:
                link: r5:eth1
                in-order: [&refresh {type: state-refresh, from: r1}, *refresh, *refresh, *refresh, *refresh]
    expect:
      - silence: {link: r5:eth1}
      - silence: {link: r2:eth1}

  - name: h5 joins, and r5 grafts itself back
    join: {hosts: h5, group: *group}
    wait:
      - messages: {link: r5:eth1, in-order: [{type: graft, from: r5}, {type: graft-ack, from: r1}]}
      - entry: {at: r1, group: *group, source: source, out: [eth2, eth3]}

  - name: Both members get every packet once
    send: {from: source, group: *group, count: 200, rate: 1000}

  - name: The winner stops under traffic, and r2 takes over the LAN
    send:
      from: source
      group: *group
      rate: 100
      allow: {lost: 100, reason: r2 has to hear the goodbye and graft itself back}
      during:
        - stop: r3
          wait:
            - entry: {at: r1, group: *group, source: source, out: [eth1, eth3]}

  - name: h5 leaves, and r5 prunes again
    leave: {hosts: h5, group: *group}
    wait:
      - entry: {at: r1, group: *group, source: source, out: eth1}
