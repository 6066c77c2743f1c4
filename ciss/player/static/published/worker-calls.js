// Calls from one thread to a worker. Each is { name, argument }, with a port of its own to answer on.

/** The caller's end. `url` is that of a module that calls `answerCalls`. */
export class WorkerCalls {
  #worker;
  #unanswered = new Set(); // for each call, the function that ends its wait
  #isBroken = false;

  constructor(url) {
    this.#worker = new Worker(url, { type: "module" });
    this.#worker.onerror = () => {
      this.#isBroken = true;
      for (const answer of this.#unanswered) answer({});
    };
  }

  /** Resolves to the result. `signal` is passed on to the worker, which may then give up. */
  async call(name, argument, { transfers = [], signal } = {}) {
    const { port1, port2 } = new MessageChannel();
    const { promise, resolve } = Promise.withResolvers();
    this.#worker.postMessage({ name, argument }, [port2, ...transfers]);
    port1.onmessage = ({ data }) => resolve(data);
    signal?.addEventListener("abort", () => port1.postMessage("abort"));
    this.#unanswered.add(resolve);
    const { result, failure } = this.#isBroken ? {} : await promise;
    this.#unanswered.delete(resolve);
    port1.close();
    if (this.#isBroken) throw new Error("the decoder could not be loaded or run");
    if (failure !== undefined) throw new Error(failure);
    return result;
  }
}

/**
 * The worker's end. It runs `handlers[name](argument, signal)` for one call at a time, which gives
 * a typed array or nothing. Between calls it runs `whenIdle(signal)`, which the next call aborts.
 */
export function answerCalls(handlers, whenIdle = () => {}) {
  let queue = Promise.resolve();
  let idling = new AbortController();
  onmessage = ({ data: { name, argument }, ports: [port] }) => {
    const calling = new AbortController();
    port.onmessage = () => calling.abort();
    idling.abort();
    const { signal } = (idling = new AbortController());
    queue = queue
      .then(() => handlers[name](argument, calling.signal))
      .then((result) => port.postMessage({ result }, result ? [result.buffer] : []))
      .catch(({ message }) => port.postMessage({ failure: message }))
      .then(() => whenIdle(signal))
      .catch(() => {}); // it was aborted, or a call will meet the same fault and report it
  };
}

/** Lets messages in, and then throws if they have aborted `signal`. */
export async function checkpoint(signal) {
  await new Promise((resolve) => setTimeout(resolve));
  signal.throwIfAborted();
}
