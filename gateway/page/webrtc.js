// A session over WebRTC, by WHIP (RFC 9725) or WHEP.

// session is the one that is running, if any.
let session = null;

// NoUDP means that the gateway answered, and ICE then found no way to it.
class NoUDP extends Error {}

const newConnection = () => new RTCPeerConnection({bundlePolicy: 'max-bundle'});

class Session {
  // open posts the offer that pc has made. It needs no candidates: the gateway learns them from ICE's checks.
  static async open(pc, signal) {
    const headers = {'Content-Type': 'application/sdp'};
    const response = await request(endpoint, {method: 'POST', headers, body: pc.localDescription.sdp, signal});
    session = Object.assign(new Session(), {
      pc,
      answer: await response.text(),
      url: `${endpoint}/${response.headers.get('Location').split('/').pop()}`, // a proxy may have moved the rest
      warning: response.headers.get('Gateway-Warning') ?? '',
      meter: new Meter(),
    });
    return session;
  }

  async connect(patience) {
    await this.pc.setRemoteDescription({type: 'answer', sdp: this.answer});
    // Ticks are counted, not time, so that a machine which stalls does not blame the network.
    for (let waited = 0; ['new', 'checking', 'failed'].includes(this.pc.iceConnectionState); waited += 50) {
      if (waited > patience) throw new NoUDP('UDP does not get through to the gateway');
      await sleep(50);
    }
  }

  // refresh asks the gateway about the session, and returns the status.
  async refresh() {
    try {
      const response = await request(this.url);
      this.warning = response.headers.get('Gateway-Warning') ?? '';
      return response.status;
    } catch (error) {
      if (isFinal(error)) return error.status;
      throw error; // the gateway is away, or says that the stream broke off
    }
  }

  // isRunning waits a tick. It returns false after an orderly end, and throws if the session is lost.
  async isRunning() {
    await sleep(TICK);
    if (this.pc.signalingState === 'closed') return false;
    if (this.pc.getTransceivers().some(t => t.receiver.transport?.state === 'closed')) {
      await this.refresh();
      return false;
    }
    if (this.pc.connectionState === 'failed') throw new Error('the connection was lost');
    await this.#measure();
    // A gateway that has been restarted no longer knows the session. ICE would take far longer to find that out.
    const isSuspect = this.meter.quietFor > SILENCE || this.pc.connectionState === 'disconnected';
    if (isSuspect) {
      if (await this.refresh() === 404) throw new Error('the connection was lost');
      await pause();
    }
    return true;
  }

  async #measure() {
    const report = await this.pc.getStats();
    const all = [...report.values()];
    const streams = all.filter(s => s.type === 'inbound-rtp' || s.type === 'outbound-rtp');
    const sum = count => streams.reduce((total, s) => total + (count(s) ?? 0), 0);
    const picture = streams.find(s => s.kind === 'video');
    const roundTrip = all.find(s => s.type === 'candidate-pair' && s.nominated)?.currentRoundTripTime;
    this.meter.update(sum(s => s.bytesSent ?? s.bytesReceived));
    showStats([
      ['Transport', 'WebRTC'],
      ['Codecs', streams.map(s => report.get(s.codecId)?.mimeType ?? s.kind).join(', ')],
      ['Picture', pictureSize()],
      ['Frames', picture?.framesEncoded ?? picture?.framesDecoded],
      ['Bitrate', this.meter.rate],
      ['Packets lost', sum(s => s.packetsLost ?? report.get(s.remoteId)?.packetsLost)],
      ['Round trip', roundTrip === undefined ? undefined : `${Math.round(1000 * roundTrip)} ms`],
    ]);
  }

  close() {
    if (session !== this) return;
    session = null;
    request(this.url, {method: 'DELETE', keepalive: true}).catch(() => {}); // closing ends it too
    this.pc.close();
    showStats([]);
  }
}

addEventListener('pagehide', () => session?.close());
