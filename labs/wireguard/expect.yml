summary: Two hosts carry their containers' groups through a WireGuard tunnel, in both families

steps:
  - name: PIM runs through the tunnel
    wait:
      - neighbors: {count: 1}
      - neighbors: {family: ipv6, count: 1}
      - df: {rp: 10.255.0.1, winners: [host1:wg0, host1:br-feed, host2:br-feed]}
      - df: {rp: fd00:255::1, winners: [host1:wg0, host1:br-feed, host2:br-feed]}

  - join: {hosts: [c1, c2], group: 239.1.1.1}
    wait:
      - entry: {group: 239.1.1.1, out: [br-feed, wg0]}
  - join: {hosts: [c1, c2], group: ff05::1:1}
    wait:
      - entry: {group: ff05::1:1, out: [br-feed, wg0]}

  - name: Packets cross both ways, and none is seen between the hosts
    send: {from: [c1, c2], group: [239.1.1.1, ff05::1:1], rate: 50}
    expect:
      - silence: {link: host1:eth1}

  - name: So do datagrams that the tunnel's MTU cannot hold
    send: {from: [c1, c2], group: [239.1.1.1, ff05::1:1], rate: 50, size: 3000}

  - join: {hosts: c2, group: 232.1.1.1, source: c1}
    wait:
      - entry: {at: host1, group: 232.1.1.1, source: c1, out: wg0}
  - join: {hosts: c2, group: ff3e::8000:1, source: c1}
    wait:
      - entry: {at: host1, group: ff3e::8000:1, source: c1, out: wg0}

  - name: Source-specific trees follow the routes through the tunnel
    send: {from: c1, group: [232.1.1.1, ff3e::8000:1], rate: 50}
