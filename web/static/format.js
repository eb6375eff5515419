/**
 * @param {number} bitsPerSecond
 * @returns {string}
 */
export function formatRate(bitsPerSecond) {
  return bitsPerSecond < 999500 ? `${Math.round(bitsPerSecond / 1e3)} kbit/s` : `${(bitsPerSecond / 1e6).toFixed(1)} Mbit/s`;
}

/**
 * @param {number} bytes
 * @returns {string}
 */
export function formatSize(bytes) {
  if (bytes < 999500) {
    return `${Math.round(bytes / 1e3)} kB`;
  }
  return bytes < 1e9 ? `${(bytes / 1e6).toFixed(1)} MB` : `${(bytes / 1e9).toFixed(2)} GB`;
}

/**
 * @param {number} seconds
 * @returns {string} Such as 1:05 or 2:01:05.
 */
export function formatTime(seconds) {
  const whole = Math.max(Math.round(seconds), 0);
  const [hours, minutes, rest] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60, String(whole % 60).padStart(2, "0")];
  return hours > 0 ? `${hours}:${String(minutes).padStart(2, "0")}:${rest}` : `${minutes}:${rest}`;
}

/**
 * @param {number} milliseconds
 * @returns {string}
 */
export function formatRTT(milliseconds) {
  return milliseconds > 0 ? `${milliseconds.toFixed(milliseconds < 10 ? 1 : 0)} ms` : "–";
}

/**
 * @param {string} protocol Such as HTTP/3.0.
 * @param {string} [congestion]
 * @returns {string}
 */
export function formatProtocol(protocol, congestion) {
  return protocol.replace(/([23])\.0$/, "$1") + (congestion ? ` (${congestion})` : "");
}

/**
 * @param {(string | false | 0 | undefined)[]} parts
 * @returns {string} Those that there are, in one line.
 */
export function joinFacts(parts) {
  return parts.filter(Boolean).join(" · ");
}
