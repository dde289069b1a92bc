/** A sleep that a stop or a `wake` event cuts short. An event that comes between two sleeps cuts the next one short. */
export class Alarm {
  #rung = false;
  #ring: (() => void) | undefined;

  constructor(signal: AbortSignal, wake: EventTarget | undefined) {
    const ring = (): void => {
      this.#rung = true;
      this.#ring?.();
    };
    signal.addEventListener('abort', ring, { once: true });
    wake?.addEventListener('wake', ring, { signal });
  }

  async sleep(ms: number): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    if (!this.#rung) {
      await new Promise<void>((resolve) => {
        this.#ring = resolve;
        timer = setTimeout(resolve, ms);
      });
    }
    clearTimeout(timer);
    this.#rung = false;
  }
}
