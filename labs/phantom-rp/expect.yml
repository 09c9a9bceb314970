summary: An RP address that no router owns, and failover by longest prefix

steps:
  - name: All routers find the RP on r1's stub link, by the /30
    wait:
      - bgp: {state: established}
      - &by-the-30
        rpf: {address: 10.255.0.2, prefix: 10.255.0.0/30}
      - &rooted-at-r1
        df:
          rp: 10.255.0.2
          rp-link: r1:eth4
          winners: [r1:eth1, r1:eth2, r1:eth3, r2:eth3, r3:eth2, r3:eth3]

  - name: h1, h2 and h3 join 239.1.1.1
    join: {hosts: [h1, h2, h3], group: 239.1.1.1}
    wait:
      - &r1-is-the-root
        entry: {at: r1, group: 239.1.1.1, out: [eth1, eth2, eth3, eth4]}
      - &r2-and-r3-are-leaves
        entry: {at: [r2, r3], group: 239.1.1.1, out: [eth1, eth3]}

  - name: Traffic meets at r1, and the standby link is idle
    send: &everyone {from: [h1, h2, h3], group: 239.1.1.1, to: [h1, h2, h3], count: 20}
    expect:
      - silence: {link: r2:eth2}

  - name: The stub link fails, and the /29 between r2 and r3 becomes the RP link
    exec: {node: r1, command: ip link set eth4 down}
    wait:
      - rpf: {address: 10.255.0.2, prefix: 10.255.0.0/29}
      - df:
          rp: 10.255.0.2
          rp-link: [r2:eth2, r3:eth2]
          winners: [r1:eth3, r2:eth1, r2:eth3, r3:eth1, r3:eth3]
      - entry: {at: r1, group: 239.1.1.1, out: [eth1, eth3]}
      - entry: {at: r2, group: 239.1.1.1, out: [eth1, eth2, eth3]}
      - entry: {at: r3, group: 239.1.1.1, out: [eth2, eth3]}

  - name: Traffic to and from h3 crosses the RP link, since r3's other link is idle
    send: *everyone
    expect:
      - silence: {link: r3:eth1}

  - name: The stub link returns, and the longer prefix wins again
    exec: {node: r1, command: ip link set eth4 up}
    wait: [*by-the-30, *rooted-at-r1, *r1-is-the-root, *r2-and-r3-are-leaves]

  - name: Traffic meets at r1 again
    send: *everyone
    expect:
      - silence: {link: r2:eth2}

  - name: Everyone leaves, and the group's state goes
    leave: {hosts: [h1, h2, h3], group: 239.1.1.1}
    wait:
      - no-entry: {group: 239.1.1.1}
