
// Unpack plotly, which the page holds compressed, and hand the data to the report's own script.
(async () => {
  const text = (id) => document.getElementById(id).textContent;
  try {
    const packed = Uint8Array.from(atob(text("plotly")), (letter) => letter.charCodeAt(0));
    const unpacked = new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"));
    const library = document.createElement("script");
    library.textContent = await new Response(unpacked).text();
    document.head.append(library);
    await draw(JSON.parse(text("data")));
    document.body.dataset.drawn = "true";
  } catch (error) {
    for (const widget of document.querySelectorAll(".widget")) {
      widget.textContent = `This browser could not draw the plot: ${error}`;
    }
    throw error;
  }
})();
