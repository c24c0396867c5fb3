// What every view has: the words over the picture, the token, and requests to the gateway.
'use strict';

const $ = id => document.getElementById(id);
const video = $('video');

// decoded takes text that is not valid percent-encoding as it stands.
function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

// The page learns the stream from its own address, so it works under any prefix.
const endpoint = location.origin + location.pathname.replace(/\/$/, '');
const streamName = decoded(endpoint.split('/').pop());

// A fragment never reaches a server or its logs.
let token = decoded(location.hash.match(/^#token=(.*)/)?.[1] ?? '');
addEventListener('hashchange', () => location.reload());

const state = () => document.body.dataset.state;

function setText(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text; // a screen reader repeats each change
}

function show(newState, status, detail = '') {
  document.body.dataset.state = newState;
  setText('status', status);
  setText('detail', detail);
}

const sleep = ms => new Promise(resolve => setTimeout(resolve, ms));

// pause waits about a second, so that viewers who lost a gateway together do not return together.
const pause = () => sleep(500 + 700 * Math.random());

const nextEvent = (target, name) => new Promise(resolve => target.addEventListener(name, resolve, {once: true}));

// A Refusal is a reply other than success. Its message is the gateway's reason.
class Refusal extends Error {
  constructor(response, reason) {
    super(reason.trim().slice(0, 300));
    this.status = response.status;
    this.headers = response.headers;
  }
}

const wantsToken = error => error.status === 401 || error.status === 403;

// isFinal is true of a refusal that asking again at once would not change.
const isFinal = error => error.status >= 400 && error.status < 500;

const sentence = text => text.charAt(0).toUpperCase() + text.slice(1).replace(/\.?$/, '.');

// request is fetch with the token. It throws a Refusal, and gives up on a gateway that does not begin to reply.
async function request(url, {headers = {}, signal, ...options} = {}) {
  // A header cannot hold every character, and a token that has others is wrong in any case.
  if (token) headers.Authorization = `Bearer ${token.replace(/[^!-~]/g, '?')}`;
  const control = new AbortController();
  signal?.addEventListener('abort', () => control.abort());
  const timer = setTimeout(() => control.abort(), 15000);
  try {
    const response = await fetch(url, {...options, headers, signal: control.signal, cache: 'no-store'}).catch(() => {
      throw new Error('the gateway does not answer');
    });
    if (!response.ok) throw new Refusal(response, await response.text());
    return response;
  } finally {
    clearTimeout(timer);
  }
}

// askForToken returns once the user has given one.
async function askForToken(refusal, status) {
  const hint = 'Enter it here, or open the whole link that you were sent.';
  show('token', status, token || refusal.status === 403 ? sentence(refusal.message) : hint);
  $('token').value = '';
  if (window === top) $('token').focus(); // in a frame, that would scroll somebody else's page
  await nextEvent($('token-form'), 'submit');
  token = $('token').value.trim();
  show('connecting', 'Connecting…');
}
$('token-form').onsubmit = event => event.preventDefault();

function element(tag, text) {
  return Object.assign(document.createElement(tag), {textContent: text});
}
