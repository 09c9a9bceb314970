summary: The UMP draft's IP option across a first-hop LAN and a transit LAN

steps:
  - name: The routers meet, and hold no election
    wait:
      - neighbors: {at: rp, count: 2}
      - neighbors: {at: [r1, r2, r3], count: 4}
      - neighbors: {at: r4, count: 3}
      - neighbors: {at: r5, count: 1}
      - dr: {winners: r5:eth1}
    expect:
      - no-messages: {link: transit:br0, types: [offer, winner]}

  - name: h0 joins at the RP
    join: {hosts: h0, group: 238.1.1.1}
    wait:
      - entry: {at: rp, group: 238.1.1.1, mode: bidir-ump, out: eth3}

  - name: Packets go upstream with no state on their branch, and each hop names the next
    send: {from: source, group: 238.1.1.1}
    expect:
      - data: {link: r3:eth2, by: r5, ump: r3, unicast-to: r3}
      - data: {link: r1:eth2, by: r3, ump: r1}
      - data: {link: rp:eth1, by: r1, ump: rp}
      - silence: {link: rp:eth2}
      - silence: {link: h0:eth1, ump: any}
      - entries: {at: [r1, r2, r3, r4, r5], count: 1}

  - name: h3 joins beside the source, and h5 below the DR
    join: {hosts: [h3, h5], group: 238.1.1.1}
    wait:
      - entry: {at: r5, group: 238.1.1.1, out: [eth1, eth2]}
      - entry: {at: [r3, r1], group: 238.1.1.1, out: [eth1, eth2]}
      - entry: {at: rp, group: 238.1.1.1, out: [eth1, eth3]}

  - name: The DR's copy is for r3 alone, so h3 hears the source once
    send: {from: [source, h0, h5], group: 238.1.1.1}
    expect:
      - silence: {link: r3:eth2, source: source, by: r5, unicast-to: none}
      - silence: {link: r3:eth2, source: source, by: r3}
      - silence: {link: r3:eth2, source: h0, ump: any}

  - name: Full-size packets with DF set arrive, though the option does not fit
    send: {from: source, group: 238.1.1.1, size: 1472}

  - name: So do datagrams that the sender has fragmented
    send: {from: source, group: 238.1.1.1, size: 4000}

  - name: h4 joins, and r4 joins through r2 where r3 has joined through r1
    join: {hosts: h4, group: 238.1.1.1}
    wait:
      - entry: {at: [r4, r2], group: 238.1.1.1, out: [eth1, eth2]}
      - entry: {at: rp, group: 238.1.1.1, out: [eth1, eth2, eth3]}

  - name: One packet comes down both paths, and an Assert gives the transit LAN to r2
    send:
      from: h0
      group: 238.1.1.1
      count: 1
      allow: {duplicates: 1, reason: only a duplicate on the LAN starts an Assert}
    wait:
      - assert: {at: r2, interface: eth2, group: 238.1.1.1, state: winner}
      - assert: {at: r3, interface: eth1, group: 238.1.1.1, state: loser}
      - entry: {at: r1, group: 238.1.1.1, out: eth1}

  - name: r3 now names r2, and r4 takes the packets for the RP off the LAN
    send: {from: source, group: 238.1.1.1}
    expect:
      - data: {link: r4:eth1, by: r3, ump: r2}
      - silence: {link: r4:eth1, by: r1}
      - silence: {link: r4:eth1, by: r2}
      - silence: {link: h4:eth1, ump: any}

  - name: Every host reaches every other once
    send: {from: [source, h0, h3, h4, h5], group: 238.1.1.1}
    expect:
      - entries: {count: 2}
      - no-messages: {link: rp:eth2, types: register}
