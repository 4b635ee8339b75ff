// @ts-check
// The shapes that the page's modules pass to each other. Only the type checker reads this file.

/**
 * @typedef {object} Description What `protocols.ValueDescription` says of a value.
 * @property {string} label
 * @property {string} unit
 * @property {[number, number] | null} range
 * @property {number} fresh_seconds
 * @property {"note" | "warning" | "alarm" | null} flag
 * @property {"main" | "normal" | "detail" | "hidden"} display
 * @property {string} group
 * @property {number | null} decimals
 * @property {Record<number, string>} texts
 * @property {string | null} low_limit
 * @property {string | null} high_limit
 * @property {string | null} enabled_by
 */

/**
 * @typedef {object} ValueNow
 * @property {string} name
 * @property {import("./value-log.js").Value} value Null if it is undefined or old.
 * @property {string} text
 * @property {boolean} wasDefined Whether it has been anything but null.
 * @property {number | null} low The lower alarm limit, if that is switched on.
 * @property {number | null} high
 * @typedef {Description & ValueNow} Reading
 */

/**
 * @typedef {object} Block Evenly spaced rows of one signal.
 * @property {number} t_us
 * @property {number} end
 * @property {number} rate
 * @property {string} unit
 * @property {string[]} channels With the derived leads.
 * @property {string[]} measured Without them.
 * @property {boolean} isEcg
 * @property {boolean} isEeg
 */

/** @typedef {{t_us: number, name: string, details?: {signal?: string, samples?: number}}} DeviceEvent */

/**
 * @typedef {object} Track The messages of a device, or of one of its named signals.
 * @property {Block | null} signal
 * @property {Block[]} samples
 * @property {{t_us: number, missing: number | null}[]} gap
 * @property {{t_us: number, heart_rate: number | null}[]} beat
 * @property {DeviceEvent[]} event
 * @property {import("./value-log.js").ValueLog} values
 * @property {{t_us: number, descriptions: Record<string, Description>}[]} descriptions
 * @property {Map<string, Track>} named
 */

/**
 * @typedef {object} Device
 * @property {Track} track
 * @property {boolean} isCurrent Whether its data is of the scene's time.
 * @property {{text: string, priority: "low" | "medium" | "high"}[]} [alarms]
 */

/**
 * @typedef {object} Scene
 * @property {number} time
 * @property {boolean} isLive
 * @property {object} tape
 * @property {string} [reelId] Of what is reviewed.
 * @property {number} [start]
 * @property {number} [end]
 */

/**
 * @typedef {CanvasRenderingContext2D} Pen
 * @typedef {{left: number, right: number, top: number, bottom: number}} Box
 * @typedef {{rem: number, font: (size: number, weight?: number) => string}} Type
 * @typedef {Type & Record<string, string>} Theme With each colour by its name.
 * @typedef {{t_us: number, text: string}} Marker
 */

/**
 * @typedef {object} Session An entry of the archive.
 * @property {string} session_id
 * @property {string[]} ids Those of its files.
 * @property {string | null} subject
 * @property {boolean} unconfirmed
 * @property {boolean} finished
 * @property {number} start_us
 * @property {number} end_us
 * @property {string[]} comments
 */

/**
 * The overview, as `overview/reducing.py` and `packets.py` describe it.
 * @typedef {{start_us: number, end_us: number, count: number}} Columns
 * @typedef {(number | null)[]} PerColumn
 * @typedef {{start_us: number, end_us: number, text: string, priority: string}} Span
 * @typedef {{key: string, source: string, label: string, unit: string}} TrendName
 * @typedef {{label: string, low: PerColumn, mean: PerColumn, high: PerColumn}} LineView
 * @typedef {TrendName & {scale: [number, number], lines: LineView[]}} TrendView
 * @typedef {{spans: Span[], shares: number[]}} Fault
 * @typedef {{signal: string, recorded: Span[], gaps: Fault, poor_contact: Fault}} Band
 * @typedef {{name: string, missing: string, causes: Record<string, string>}} SignalQuality
 *
 * @typedef {object} SpectrogramImage
 * @property {string} signal
 * @property {string} channel
 * @property {string} unit
 * @property {string} levels In base 64.
 * @property {PerColumn} edge_hz
 *
 * @typedef {object} View
 * @property {Columns} columns
 * @property {TrendView[]} trends
 * @property {SpectrogramImage[]} spectrograms
 * @property {Span[]} alarms
 * @property {Band[]} bands
 *
 * @typedef {object} Lanes
 * @property {View} view
 * @property {TrendName[]} choices
 * @property {SignalQuality[]} signals
 * @property {string[]} cautions
 * @property {boolean} lacks_beats
 */

export {};
