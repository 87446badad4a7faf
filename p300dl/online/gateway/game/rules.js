// @ts-check
// Three in a row. A board is nine texts: "sun", "moon" or "".

const LINES = [[0, 1, 2], [3, 4, 5], [6, 7, 8], [0, 3, 6], [1, 4, 7], [2, 5, 8], [0, 4, 8], [2, 4, 6]];

/** @param {string[]} board */
export const freeSquares = (board) => [...board.keys()].filter((index) => !board[index]);

/** @param {string[]} board */
export const winningLine = (board) => LINES.find((line) => line.every((at) => board[at] && board[at] === board[line[0]]));

/** @param {string[]} board */
export const isOver = (board) => Boolean(winningLine(board)) || !freeSquares(board).length;

/** @param {string[]} board The sun begins. */
export const whoseTurn = (board) => (freeSquares(board).length % 2 ? "sun" : "moon");

/**
 * Completes a line if it can, else blocks one, else plays anywhere. So it can be beaten.
 * @param {string[]} board
 * @param {"sun" | "moon"} piece
 */
export function goodMove(board, piece) {
  const free = freeSquares(board);
  const completing = (/** @type {string} */ one) => free.find((index) => winningLine(board.with(index, one)));
  return completing(piece) ?? completing(piece === "sun" ? "moon" : "sun") ?? free[Math.floor(Math.random() * free.length)];
}
