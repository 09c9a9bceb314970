summary: IGMPv1 and IGMPv2 hosts name their sources in an HTTP request, which the last hop intercepts

steps:
  - name: The routers find each other
    wait:
      - neighbors: {count: 1}
      - rpf: {at: r1, address: 10.1.0.10, interface: eth2}
      - rpf: {at: r1, address: 10.1.1.10, interface: eth3}
      - rpf: {at: r1, address: 10.2.3.10, interface: eth1}
      - rpf: {at: r2, address: 10.1.0.10, interface: eth1}
      - dr: {winners: [r2:eth2, r2:eth3, r2:eth4]}

  - name: v2 follows a link to a server that does not exist, and r2 answers
    urd: {hosts: v2, group: 232.1.1.1, sources: news, server: 192.0.2.80}
    expect:
      - no-entry: {group: 232.1.1.1}

  - name: Its IGMPv2 report comes second, and r2 joins the channel
    join: {hosts: v2, group: 232.1.1.1}
    wait:
      - member: {at: r2, interface: eth2, group: 232.1.1.1}
      - entry: {at: r1, group: 232.1.1.1, source: news, mode: ssm, out: eth1}
    expect:
      - messages: {link: r1:eth1, in-order: {type: source-join, from: r2}}
      - no-messages: {link: r1:eth1, types: shared-join}

  - name: v1 and plain report first, and get nothing yet
    join: {hosts: [v1, plain], group: 232.1.1.1}

  - name: The request of plain, whose link has no URD, is intercepted by neither router
    urd: {hosts: plain, group: 232.1.1.1, sources: news, server: 10.1.0.10, answer: reset}

  - name: Only v2 hears news
    send: {from: news, group: 232.1.1.1, to: v2, count: 100, rate: 1000}

  - name: Nobody has asked for sport
    send: {from: sport, group: 232.1.1.1, to: []}
    expect:
      - silence: {link: r1:eth1}

  - name: v1 names both sources, and r2 joins at once
    urd: {hosts: v1, group: 232.1.1.1, sources: [news, sport], server: 10.1.0.10}
    wait:
      - entry: {at: r1, group: 232.1.1.1, source: sport, out: eth1}
    expect:
      - entry: {at: r2, group: 232.1.1.1, source: news, out: [eth2, eth3]}

  - name: Both hear news
    send: {from: news, group: 232.1.1.1, to: [v1, v2], count: 100, rate: 1000}

  - name: Only v1 hears sport
    send: {from: sport, group: 232.1.1.1, to: v1, count: 100, rate: 1000}

  - name: A group that is not source-specific is refused
    urd: {hosts: v2, group: 239.1.1.1, sources: news, server: 192.0.2.80, answer: 403}

  - name: v2 leaves, and its channel ends
    leave: {hosts: v2, group: 232.1.1.1}
    wait:
      - entry: {at: r2, group: 232.1.1.1, source: news, out: eth3}

  - name: v2 joins again, without a request
    join: {hosts: v2, group: 232.1.1.1}

  - name: So only v1 hears news
    send: {from: news, group: 232.1.1.1, to: v1, count: 100, rate: 1000}
    expect:
      - silence: {link: v2:eth1}
