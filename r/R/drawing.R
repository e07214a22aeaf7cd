# Drawing, on R's device, the shapes and text of a figure that Python has laid out.

# `ask` takes a file's path or the device's size, and asks Python for the figure.
draw_figure <- function(file, ask) {
  if (!is.null(file)) return(ask(list(path = path.expand(file))))
  old <- graphics::par(mar = rep(0, 4), lend = "butt")
  on.exit(graphics::par(old))
  figure <- ask(list(inches = graphics::par("fin")))
  grDevices::dev.hold()
  on.exit(grDevices::dev.flush(), add = TRUE)
  graphics::plot.new()
  graphics::plot.window(c(0, figure$size[1]), c(0, figure$size[2]), asp = 1, xaxs = "i", yaxs = "i")
  scale <- min(72 * graphics::par("pin") / figure$size)
  for (item in figure$items) {
    do.call(graphics::clip, as.list(if (is.null(item$clip)) graphics::par("usr") else item$clip))
    if (is.null(item[["text"]])) draw_shape(item, scale) else draw_text(item, scale)
  }
}

draw_shape <- function(item, scale) {
  if (!is.null(item$fill) && sum(!is.na(item$x)) > 2) graphics::polypath(item$x, item$y, col = item$fill, border = NA)
  if (item$is_hatched) graphics::polygon(item$x, item$y, density = 14, col = "grey72", border = NA, lwd = 0.7)
  if (!is.null(item$line)) {
    graphics::lines(item$x, item$y, col = item$line, lwd = item$width * scale * 96 / 72, lty = item$dashes)
  }
}

draw_text <- function(item, scale) {
  graphics::text(
    item$x, item$y, drawable(item$text),
    adj = c(item$alignment, 0), srt = item$angle, col = item$colour, font = item$font,
    cex = item$size * scale / graphics::par("ps") / graphics::par("cex")
  )
}

# The standard PDF fonts have no Greek.
drawable <- function(text, is_limited = names(grDevices::dev.cur()) %in% c("pdf", "postscript")) {
  spelled <- c(alpha = "\u03b1", gamma = "\u03b3", delta = "\u03b4", theta = "\u03b8", rho = "\u03c1", `-` = "\u2212")
  for (name in names(spelled)[is_limited || !l10n_info()$`UTF-8`]) text <- gsub(spelled[[name]], name, text)
  text
}
