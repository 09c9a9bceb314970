summary: SSDP's groups cross routers although hosts send them with a TTL of 1

x-ssdp: &ssdp [239.255.255.250, ff05::c]

steps:
  - name: The routers elect their forwarders
    wait:
      - df: {rp: 10.255.0.1, winners: [r1:eth1, r1:eth2, r1:eth3, r2:eth2]}
      - df: {rp: 2001:db8:ff::1, winners: [r1:eth1, r1:eth2, r1:eth3, r2:eth2]}

  - name: Every host listens for SSDP
    join: {hosts: [laptop, tv, nas], group: 239.255.255.250}
    wait:
      - entry: {at: r1, group: 239.255.255.250, out: [eth1, eth2, eth3]}

  - name: And in IPv6
    join: {hosts: [laptop, tv, nas], group: ff05::c}
    wait:
      - entry: {at: r1, group: ff05::c, out: [eth1, eth2, eth3]}

  - name: What laptop and nas send with a TTL of 1 reaches everybody
    send: {from: [laptop, nas], group: *ssdp, ttl: 1}

  - name: That of tv is raised to 2, and r2 does not raise it again
    send: {from: tv, group: *ssdp, ttl: 1, to: laptop}
    expect:
      - data: {link: r2:eth1, count: 40}
      - silence: {link: nas:eth1}

  - name: A higher TTL is not lowered
    send: {from: tv, group: *ssdp, ttl: 3}

  - name: tv joins another group
    join: {hosts: tv, group: 239.1.1.1}
    wait:
      - entry: {at: r1, group: 239.1.1.1, out: eth3}

  - name: That one does not cross with a TTL of 1
    send: {from: laptop, group: 239.1.1.1, ttl: 1, to: []}

  - name: But it does with 2
    send: {from: laptop, group: 239.1.1.1, ttl: 2}
