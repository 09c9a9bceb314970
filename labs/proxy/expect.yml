summary: Two IGMP and MLD proxies below a provider, with no route to the source and no PIM neighbour there

steps:
  - join: {hosts: [tv, pc], group: 239.1.1.1}
  - join: {hosts: [tv, pc], group: ff1e::1}
  - join: {hosts: tv, group: 232.1.1.1, source: studio}
  - join: {hosts: tv, group: ff3e::8000:1, source: studio}

  - name: Both proxies report the groups, and only gw, the querier, forwards onto the LAN
    wait:
      - entry: {at: gw, group: 239.1.1.1, mode: proxy, upstream: eth1, out: [eth1, eth2, eth3]}
      - entry: {at: gw, group: ff1e::1, out: [eth1, eth2, eth3]}
      - entry: {at: gw, group: 232.1.1.1, source: studio, out: [eth1, eth2]}
      - entry: {at: gw, group: ff3e::8000:1, source: studio, out: [eth1, eth2]}
      - entry: {at: spare, group: 239.1.1.1, out: eth1}
      - entry: {at: spare, group: ff1e::1, out: eth1}
      - df: {rp: 10.255.0.1, winners: isp:eth1}
      - df: {rp: 2001:db8:ff::1, winners: isp:eth1}
      - entry: {at: isp, group: 239.1.1.1, out: [eth2, eth3]}
      - entry: {at: isp, group: ff1e::1, out: [eth2, eth3]}
      - entry: {at: isp, group: 232.1.1.1, source: studio, out: [eth2, eth3]}
      - entry: {at: isp, group: ff3e::8000:1, source: studio, out: [eth2, eth3]}

  - name: Each packet arrives once
    send: {from: studio, group: &groups [239.1.1.1, ff1e::1]}
    expect:
      - data: {link: tv:eth1, by: gw, count: 40}
      - silence: {link: tv:eth1, by: spare}

  - name: A source-specific channel goes only where it is wanted
    send: {from: studio, group: [232.1.1.1, ff3e::8000:1]}
    expect:
      - silence: {link: pc:eth1}

  - name: A sender below reaches the other LAN, and its packets go upstream
    send: {from: pc, group: *groups}
    expect:
      - data: {link: gw:eth1, by: gw, count: 40}

  - leave: {hosts: pc, group: 239.1.1.1}
  - name: pc leaves, and gw stays a member for tv
    leave: {hosts: pc, group: ff1e::1}
    wait:
      - entry: {at: gw, group: 239.1.1.1, out: [eth1, eth2]}
      - entry: {at: gw, group: ff1e::1, out: [eth1, eth2]}

  - name: gw gets another upstream address, and no packet is lost
    send:
      from: studio
      group: *groups
      rate: 100
      during:
        - exec: {node: isp, command: ip address add 10.0.9.1/24 dev eth2}
        - exec: {node: gw, command: ip address add 10.0.9.2/24 dev eth1}
        - exec: {node: gw, command: ip address del 10.0.1.2/24 dev eth1}
    expect:
      - silence: {link: pc:eth1}
      - no-messages: {link: gw:eth1, types: hello}

  - name: gw stops and leaves its groups, and spare becomes the querier
    stop: gw
    wait:
      - entry: {at: spare, group: 239.1.1.1, out: [eth1, eth2]}
      - entry: {at: spare, group: ff1e::1, out: [eth1, eth2]}
      - entry: {at: isp, group: 239.1.1.1, out: eth3}
      - entry: {at: isp, group: ff1e::1, out: eth3}

  - name: Now spare forwards
    send: {from: studio, group: *groups}
    expect:
      - data: {link: tv:eth1, by: spare, count: 40}
